"""The limit audit: which operator limits cost money, how much, and since when."""
