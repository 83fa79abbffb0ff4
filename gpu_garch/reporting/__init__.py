"""Tables, plots and the HTML page. Everything here takes plain tables, and treats users' text as text."""
