"""Tables, pictures and pages. They are given plain numbers and names."""
