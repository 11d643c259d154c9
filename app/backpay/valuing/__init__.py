"""Values a book: its reserves, payments and cash flows, as tables."""
