// Waiting that goes on while the page is hidden, when a browser slows its own timers.

export const ticker = new Worker("/static/ticker.js");

export const nextSecond = () =>
  new Promise((resolve) => ticker.addEventListener("message", resolve, { once: true }));

/** Bluetooth calls can hang for ever. */
export function within(ms, promise) {
  const late = new Promise((_, reject) => setTimeout(reject, ms, new Error("it did not answer")));
  return Promise.race([promise, late]);
}
