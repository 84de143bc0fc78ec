"""Readers and writers: tables, plant files, histories and DMCplus files."""
