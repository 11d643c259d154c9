"""The one reader: any file or data frame to typed values. Nothing else in backpay reads a table from a file.

`sources` makes text of a file. `numbers` and `dates` settle its decimal mark and its order of day and month. From
there, data with named columns goes through `reader` and `columns`, and a model's rate tables and curves, which have
many layouts, go through `cells`.
"""
