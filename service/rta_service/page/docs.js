// The API reference. Swagger's validator is off: it would send the spec's address to the internet.

const darkTheme = matchMedia("(prefers-color-scheme: dark)");
const followTheme = () => document.documentElement.classList.toggle("dark-mode", darkTheme.matches);
darkTheme.addEventListener("change", followTheme);
followTheme();

const schema = await (await fetch("openapi.json")).json();
// So that "Try it out" stays under a proxy's prefix.
const servers = [{ url: new URL(".", location.href).href }];
SwaggerUIBundle({ spec: { ...schema, servers }, dom_id: "#swagger", validatorUrl: null });
