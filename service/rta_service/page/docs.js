// The API reference. Swagger's validator is off: it would send the spec's address to the internet.

SwaggerUIBundle({ url: "/openapi.json", dom_id: "#swagger", validatorUrl: null });
