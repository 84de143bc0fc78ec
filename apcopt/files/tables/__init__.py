"""Text, sheets and cells, however they were saved."""
