// Talking to /api/v1. The token lives as long as the tab.

let signingIn = null;

// The dialog cannot be dismissed, since nothing can be shown without a token.
function signIn() {
  const dialog = document.getElementById("sign-in");
  signingIn ??= new Promise((resolve) => {
    document.getElementById("sign-in-fault").textContent = sessionStorage.token ? "× That token is not known here. Check it, and try again." : "";
    sessionStorage.removeItem("token");
    dialog.onclose = () => {
      const token = dialog.querySelector("input").value.trim();
      if (!token) return dialog.showModal();
      sessionStorage.token = token;
      dialog.querySelector("form").reset();
      resolve((signingIn = null));
    };
    dialog.showModal();
  });
  return signingIn;
}

export const isSignedIn = () => Boolean(sessionStorage.token);

export function signOut() {
  sessionStorage.removeItem("token");
  location.replace(location.pathname);
}

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function request(path, options = {}) {
  for (let refused = 0; ; ) {
    const token = sessionStorage.token;
    const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
    const response = await fetch(`api/v1/${path}`, { ...options, headers });
    if (response.ok) return response;
    if (response.status === 429 && ++refused < 8) await pause(400);
    else if (response.status === 401) await (token === sessionStorage.token ? signIn() : signingIn);
    else {
      const { detail } = await response.json().catch(() => ({}));
      throw new Error(Array.isArray(detail) ? detail.map((one) => `${one.loc.at(-1)}: ${one.msg}`).join("; ") : detail ?? response.statusText);
    }
  }
}

function ask(path, parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, value]) => [value ?? []].flat().map((one) => [name, one]));
  return request(`${path}?${new URLSearchParams(pairs)}`);
}

export const get = async (path, parameters = {}) => (await ask(path, parameters)).json();

// A plain link could not send the token.
export async function download(path, parameters, name) {
  const href = URL.createObjectURL(await (await ask(path, parameters)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

export const post = async (path, body) => (await request(path, { method: "POST", body: JSON.stringify(body) })).json();

// EventSource cannot send a token, so the stream is read by hand. It never ends: after any failure it connects again.
export async function listen(onMessage) {
  for (;;) {
    const abort = new AbortController();
    let silence;
    try {
      const reader = (await request("stream", { signal: abort.signal })).body.pipeThrough(new TextDecoderStream()).getReader();
      for (let text = ""; ; ) {
        silence = setTimeout(() => abort.abort(), 10000);
        const { value, done } = await reader.read();
        clearTimeout(silence);
        if (done) break;
        const messages = (text + value).split("\n\n");
        text = messages.pop();
        for (const message of messages) {
          const [, type, data] = message.match(/^event: (\w+)\ndata: ([^\n]*)$/);
          onMessage(type, JSON.parse(data));
        }
      }
    } catch {
      clearTimeout(silence); // the page notices the silence and says so
    }
    await pause(1000);
  }
}
