"""`gpuperm serve`: UDPipe's REST protocol and a page for the browser, on Starlette and uvicorn."""
