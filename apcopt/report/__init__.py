"""What a result looks like: figures, the HTML page and the output folder."""
