"""The series file."""
