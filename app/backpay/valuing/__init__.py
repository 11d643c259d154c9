"""Values a book, and gives its reserves, payments and cash flows as tables. Start at `valuation.value_book`."""
