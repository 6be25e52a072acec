"""All that is found about a study. The text, the JSON and the page are views of it."""
