"""The one reader: any file or data frame to typed values. Nothing else in backpay reads a table from a file.

`sources` makes text of a file, and `report_rows` finds the rows that are no data. `number_forms`, `date_forms` and
`ids` know how other systems write a value. `numbers` and `dates` settle a file's decimal mark and its order of day and
month. Data with named columns goes through `reader` and `columns`, and a model's rate tables and curves, which have
many layouts, go through `cells`.
"""
