// Loading again whatever has gone out of date, without flooding the service.

/** Gives a function that runs `load` when its key has changed, at most once in `restMs` and never
 *  twice at once. `onOutcome` gets the error, or null. */
export function refresher(load, onOutcome) {
  let [doneKey, busy, lastMs] = [null, false, 0];
  return async (key, restMs) => {
    if (busy || key === doneKey || Date.now() - lastMs < restMs) return;
    [busy, lastMs] = [true, Date.now()];
    try {
      await load();
      doneKey = key;
      onOutcome(null);
    } catch (error) {
      onOutcome(error);
    } finally {
      busy = false;
    }
  };
}
