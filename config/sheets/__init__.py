"""Reads tables from text files and workbooks, with numbers and dates as people type them."""
