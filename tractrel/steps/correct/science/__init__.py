"""Arrays in and arrays out, without files or Nipype."""
