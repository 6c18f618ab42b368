// The view lives in the address, after the #. Questions to the server carry the token.

const token = new URLSearchParams(location.search).get("token");
try {
  localStorage.setItem("pvw-token", token); // for bookmarks: see locked.html
} catch {
  // Storage can be turned off.
}

export function currentView() {
  const given = new URLSearchParams(location.hash.slice(1));
  return {
    study: given.get("study") ?? "",
    region: given.get("region") || "genome",
    variant: given.get("variant") ?? "",
    found: given.get("found") ?? "", // which signals the table has: "gained", "lost" or "both"
    signals: given.get("signals") ?? "", // "view" for only those in view
  };
}

export function link(changes) {
  const entries = Object.entries({ ...currentView(), ...changes });
  const kept = entries.filter(([key, value]) => value && !(key === "region" && value === "genome"));
  return `#${String(new URLSearchParams(kept)).replaceAll("%3A", ":")}`;
}

export function go(changes) {
  location.hash = link(changes);
}

export function url(path, parameters) {
  const pairs = Object.entries({ ...parameters, token }).flatMap(([key, value]) =>
    [value].flat().map((x) => [key, x]),
  );
  return `${path}?${new URLSearchParams(pairs)}`;
}

export class Replaced extends Error {}

// Gives {answer, version}. The version changes when a command replaces the result.
// A question that names an earlier version throws Replaced.
export async function ask(question, parameters = {}) {
  const response = await fetch(url(`/api/${question}`, parameters)).catch(() => {
    throw new Error(
      "The server does not answer. Start `pvw view` again, and open the address that it prints.",
    );
  });
  if (response.status === 403)
    throw new Error("The server has been restarted. Open the address that it printed.");
  const content = await response
    .json()
    .catch(() => ({ error: `The server failed (${response.status}); see its terminal.` }));
  if (content.replaced) throw new Replaced(content.error);
  if (content.error) throw new Error(content.error);
  return content;
}
