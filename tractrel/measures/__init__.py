"""What is measured on one bundle, and between two."""
