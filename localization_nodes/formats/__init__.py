"""Readers and writers of single files and message payloads."""
