// Starts Swagger UI, with the same API key as the page.

import { currentKey, hasKey, keyHeader, useKey } from "./api.js";

// A service with keys keeps its examples from callers without one, so a new key fetches the description again.
const authorize = (original, system) => (given) => {
  original(given);
  if (given.key.value === currentKey()) return;
  useKey(given.key.value);
  system.specActions.download();
};
const logout = (original) => (names) => {
  useKey("");
  return original(names);
};

const swagger = window.SwaggerUIBundle({
  url: "openapi.json",
  dom_id: "#docs",
  deepLinking: true,
  tryItOutEnabled: true,
  // By default it sends the description's address to an online validator.
  validatorUrl: null,
  plugins: [() => ({ statePlugins: { auth: { wrapActions: { authorize, logout } } } })],
  requestInterceptor: (request) =>
    request.loadSpec ? { ...request, headers: { ...request.headers, ...keyHeader() } } : request,
  onComplete: () => hasKey() && swagger.preauthorizeApiKey("key", currentKey()),
});
