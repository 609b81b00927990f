"""What the tests in a browser share."""

NO_PLOTLY = "Plotly = new Proxy({}, { get: () => () => {} })"


def skip_plots(pages):
    """For a page or a context. Plots are most of a page's work, which a test that looks at none can spare."""
    pages.route(
        "**/plotly.min.js", lambda route: route.fulfill(body=NO_PLOTLY, content_type="text/javascript")
    )
