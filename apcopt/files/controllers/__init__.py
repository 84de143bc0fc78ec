"""Plant files, workbooks, gain matrices and DMCplus files."""
