"""Text, tables and workbooks, as all formats read them."""
