// Starts Swagger UI. It is a file because the content security policy allows no inline script.
window.SwaggerUIBundle({
  url: "openapi.json",
  dom_id: "#docs",
  deepLinking: true,
  tryItOutEnabled: true,
  // By default it sends the description's address to an online validator.
  validatorUrl: null,
});
