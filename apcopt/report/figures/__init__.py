"""One module for each study, with `charts(result)`."""
