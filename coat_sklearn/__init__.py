"""Conditional method agreement trees."""
