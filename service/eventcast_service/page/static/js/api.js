// Calls to the service. Addresses are relative, so the page also works under a proxy's prefix.

const KEY = "eventcast-api-key";
let key = remembered();

export class Refusal extends Error {
  /** `problem` is the body of the service's answer. */
  constructor(message, status, problem) {
    super(message);
    Object.assign(this, { status, problem });
  }
}

export const currentKey = () => key;
export const hasKey = () => key !== "";
export const keyHeader = () => (hasKey() ? { Authorization: `Bearer ${key}` } : {});
export const addressOf = (route) => new URL(`.${route}`, document.baseURI).href;

export function useKey(text) {
  key = text.trim();
  try {
    sessionStorage.setItem(KEY, key);
  } catch {
    // Storage can be switched off; the key then lasts until the page is reloaded.
  }
}

/** GET a route, or POST `body` to it. Resolves to the response, or throws a Refusal in plain words. */
export async function send(route, body, signal) {
  const headers = { "Content-Type": "application/json", ...keyHeader() };
  const request = { headers, signal, ...(body && { method: "POST", body: JSON.stringify(body) }) };
  const response = await fetch(addressOf(route), request).catch(unreachable);
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(explain(response.status, problem), response.status, problem);
}

export const ask = async (route, body, signal) => (await send(route, body, signal)).json().catch(unreachable);

function unreachable() {
  throw new Refusal("The service cannot be reached. Is it still running?");
}

function explain(status, { detail = `the service answered with status ${status}` }) {
  if (status === 401)
    return hasKey() ? "That API key was not accepted." : "This service needs an API key. Enter it above.";
  return status === 413 ? `${detail}. The command line reads larger files.` : detail;
}

function remembered() {
  try {
    return sessionStorage.getItem(KEY) ?? "";
  } catch {
    return "";
  }
}
