"""Any report as text, HTML, JSON or CSV."""
