// The server's events, for as long as somebody can see them.
// A browser allows only six connections to one server, so a hidden tab gives up its own.
import { duration } from "./numbers.js";
import { ask } from "./page.js";

const SILENCE_MS = 4000; // the server speaks every second
const CHECK_EVERY_MS = 500;

export class Stream {
  #handlers;
  #onCheck;
  #neededHidden;
  #path;
  #source;
  #heardAt = performance.now();
  #connectedAt = 0;
  #paused = false;
  #refused = false;

  // `handlers` are by the event's name, or `connected`. `onCheck` is called twice a second, and when the tab hides or shows.
  constructor(handlers, onCheck, neededHidden = () => false) {
    this.#handlers = handlers;
    this.#onCheck = onCheck;
    this.#neededHidden = neededHidden;
    setInterval(() => this.#check(), CHECK_EVERY_MS);
    document.addEventListener("visibilitychange", () => this.#check());
  }

  follow(path) {
    this.#path = path;
    if (this.#isNeeded()) this.#connect();
    else this.#pause();
  }

  // Why the page's numbers may be old; empty while the server is heard.
  get trouble() {
    if (this.#refused) return "The server refuses this page's token, which may have changed. Load the page again, and give the new one.";
    const silentMs = performance.now() - this.#heardAt;
    if (silentMs > SILENCE_MS && this.#source) return `No word from the server for ${duration(silentMs / 1000)}. Reconnecting.`;
    return this.#paused ? "This tab was hidden, and did not follow the server meanwhile." : "";
  }

  #isNeeded() {
    return document.visibilityState !== "hidden" || this.#neededHidden();
  }

  #connect() {
    this.#source?.close();
    this.#connectedAt = performance.now();
    this.#source = new EventSource(this.#path);
    this.#source.onopen = () => {
      this.#refused = false;
      this.#handlers.connected?.();
    };
    this.#source.onerror = ({ target }) => target.readyState === EventSource.CLOSED && this.#askWhy();
    for (const [name, handle] of Object.entries(this.#handlers)) {
      this.#source.addEventListener(name, ({ data }) => {
        // The status comes after the newest estimate, so only then is the whole page new.
        if (name === "status") this.#paused = false;
        this.#heardAt = performance.now();
        handle(JSON.parse(data));
      });
    }
  }

  // An EventSource does not tell why it was refused.
  #askWhy() {
    ask("api/v1/status").catch((error) => (this.#refused = error.status === 401));
  }

  #pause() {
    this.#source?.close();
    this.#source = undefined;
    this.#paused = true;
  }

  #check() {
    if (!this.#isNeeded()) {
      this.#pause();
    } else if (!this.#source) {
      this.#heardAt = performance.now();
      this.#connect();
    } else {
      // The browser reconnects by itself, but not after a refusal, nor when a line just goes dead.
      const quietMs = performance.now() - Math.max(this.#heardAt, this.#connectedAt);
      if (quietMs > (this.#source.readyState === EventSource.CLOSED ? 1 : 3) * SILENCE_MS) this.#connect();
    }
    this.#onCheck();
  }
}
