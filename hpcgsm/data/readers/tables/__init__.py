"""Tables of any layout, in text, workbooks and Parquet."""
