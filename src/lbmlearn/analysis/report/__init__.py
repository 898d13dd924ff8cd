"""The paper's figures, tables and a page, from the stored operators of a sweep."""
