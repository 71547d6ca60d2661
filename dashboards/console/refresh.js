// Keeps the part of a page with the id "live" up to date, and says so when that fails.
"use strict";

const EVERY_MS = 10000;
const PATIENCE_MS = 15000;
let answered = Date.now();
let busy = false;

function showLost(reason) {
  const time = new Date(answered).toLocaleTimeString();
  document.getElementById("lost").textContent = reason && `${reason} This page is as it was at ${time}.`;
  document.body.classList.toggle("lost", Boolean(reason));
}

function replaceKeepingFocus(fresh) {
  const live = document.getElementById("live");
  if (live.innerHTML === fresh.innerHTML) return;
  const focused = live.contains(document.activeElement) && document.activeElement.href;
  live.replaceWith(fresh);
  [...fresh.querySelectorAll("a")].find((a) => a.href === focused)?.focus({ preventScroll: true });
}

async function refresh() {
  if (busy || document.hidden) return;
  busy = true;
  // A phone that wakes must not show old figures as new while it waits.
  if (Date.now() - answered > EVERY_MS + PATIENCE_MS && !document.body.classList.contains("lost")) {
    showLost("Waiting for the server.");
  }
  try {
    const answer = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const fresh = answer.ok && page.getElementById("live");
    if (fresh) {
      replaceKeepingFocus(fresh);
      answered = Date.now();
    }
    const problem = answer.status < 500 ? "Reload the page and sign in again." : "The server has a fault.";
    showLost(fresh ? "" : problem);
  } catch {
    showLost("The server does not answer.");
  }
  busy = false;
}

setInterval(refresh, EVERY_MS);
document.addEventListener("visibilitychange", refresh);
