"""Whole transactions, each written once in SQL that SQLite and PostgreSQL both accept."""
