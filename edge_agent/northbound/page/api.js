// Requests to the agent. The token is kept for this tab only.

export function keepToken(token) {
  sessionStorage.setItem("token", token.trim());
}

export const hasToken = () => Boolean(sessionStorage.getItem("token"));

// A link may carry one after #token=, which browsers do not send.
export function takeTokenFromLink() {
  if (location.hash.startsWith("#token=")) {
    keepToken(location.hash.slice("#token=".length));
    history.replaceState(null, "", location.pathname);
  }
}

// Rejects if the agent does not answer. With `asFile`, a good answer has a `blob` in place of `json`.
export async function ask(path, { body, timeoutS = 12, asFile = false } = {}) {
  const token = sessionStorage.getItem("token")?.replace(/[^!-~]/g, "?");
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: {
      ...(token && { Authorization: `Bearer ${token}` }),
      ...(body && { "Content-Type": "application/json" }),
    },
    signal: AbortSignal.timeout(1000 * timeoutS),
  });
  const { ok, status } = response;
  const denied = status === 401 || status === 403;
  if (ok && asFile) return { ok, status, denied, blob: await response.blob() };
  return { ok, status, denied, json: await response.json(), ageS: Number(response.headers.get("Age")) };
}

// Rejects unless the agent answers well.
export async function read(path) {
  const reply = await ask(path);
  if (!reply.ok) throw new Error(reply.json.error);
  return reply.json;
}
