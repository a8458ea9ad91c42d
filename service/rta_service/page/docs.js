// The API reference. Swagger's validator is off: it would send the spec's address to the internet.

const schema = await (await fetch("openapi.json")).json();
// So that "Try it out" stays under a proxy's prefix.
const servers = [{ url: new URL(".", location.href).href }];
SwaggerUIBundle({ spec: { ...schema, servers }, dom_id: "#swagger", validatorUrl: null });
