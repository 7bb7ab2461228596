"""Group statistics: tables and arrays in, tables out."""
