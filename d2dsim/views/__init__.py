"""What people look at: figures, the HTML report, and exports for other tools."""
