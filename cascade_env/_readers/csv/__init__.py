"""Tables of buses and lines, as spreadsheets save them."""
