"""The analyses of rows that grow no tree: plain, of groups, and the measures."""
