// What a listener on a call's signal throws would be uncaught, so a client could end the host by leaving.

type Listener = EventListenerOrEventListenerObject;
type Report = (error: unknown) => void;

/** Makes the listeners that are added to `signal` from now on report what they throw, or reject with. */
export function guardListeners(signal: AbortSignal, report: Report): void {
  const { addEventListener, removeEventListener } = signal;
  const guards = new WeakMap<Listener, EventListener>();
  const guardOf = (listener: Listener): Listener => {
    // The runtime decides what becomes of a value that is no listener.
    if (Object(listener) !== listener) return listener;
    if (!guards.has(listener)) {
      const hear = (event: Event): unknown =>
        typeof listener === "function" ? listener.call(signal, event) : listener.handleEvent(event);
      guards.set(listener, (event) => void Promise.try(hear, event).catch(report));
    }
    return guards.get(listener)!;
  };
  signal.addEventListener = (type: string, listener: Listener, options?: boolean | AddEventListenerOptions): void =>
    addEventListener.call(signal, type, guardOf(listener), options);
  signal.removeEventListener = (type: string, listener: Listener, options?: boolean | EventListenerOptions): void =>
    removeEventListener.call(signal, type, guards.get(listener) ?? listener, options);
}

/**
 * Aborts, and reports what the listeners of derived signals throw, such as those of `AbortSignal.any`. A runtime either
 * throws that from `abort`, or announces it on the global object before `abort` returns.
 */
export function abortGuarded(controller: AbortController, reason: unknown, report: Report): void {
  const onError = (event: ErrorEvent): void => {
    // The host's own listener comes first, and may have logged it.
    if (event.defaultPrevented) return;
    event.preventDefault();
    report(event.error);
  };
  globalThis.addEventListener("error", onError);
  try {
    controller.abort(reason);
  } catch (error) {
    report(error);
  } finally {
    globalThis.removeEventListener("error", onError);
  }
}
