"""The browser page: `server` starts it, and `page` is what Solara loads."""
