from pairscope.server.app import create_app
from pairscope.server.live import Live
from pairscope.server.routes import Sources
from pairscope_core.settings.service import ServerSettings


def test_every_field_and_parameter_in_docs_has_a_description():
    openapi = create_app(Sources(Live(lambda: 0), None, None), ServerSettings()).openapi()
    schemas = openapi["components"]["schemas"].items()
    fields = {
        (model, name): field
        for model, schema in schemas
        for name, field in schema.get("properties", {}).items()
    }
    for path, routes in openapi["paths"].items():
        fields |= {
            (path, field["name"]): field for route in routes.values() for field in route.get("parameters", ())
        }
    assert len(fields) > 160
    assert [key for key, field in fields.items() if not field.get("description")] == []
