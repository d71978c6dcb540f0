// Why this page cannot relay a band, and what to do about it: each a title and a remedy.

const PAIR =
  "On the computer that runs Beatward, choose “Pair a phone” on its page, or run " +
  "“beatward pair wearer”. Then scan the code with this phone.";

export const UNPAIRED = ["This phone is not paired with a wearer", PAIR];
export const REVOKED = ["This phone is no longer paired", `Nothing is being sent. ${PAIR}`];
export const OTHER_TAB = [
  "This page is already open in another tab",
  "Go back to that tab, or close it and this one takes over.",
];
export const unreachable = (cause) => ["Beatward is not answering", `${cause}. Trying again…`];
export const spentLink = (cause) => ["That link did not work", `${cause}. ${PAIR}`];

/** Null if Web Bluetooth is there. */
export function withoutBluetooth() {
  if (!isSecureContext)
    return [
      "Bluetooth needs a secure address",
      "Browsers keep Bluetooth from a page whose address begins with http://. On the computer " +
        "that runs Beatward, run “beatward setup --https”, install its certificate on this " +
        "phone, and scan the new code.",
    ];
  if (navigator.bluetooth) return null;
  const { userAgent, maxTouchPoints } = navigator;
  let remedy = "Open this page’s address in Chrome or Edge.";
  if (/iPhone|iPad|Macintosh/.test(userAgent) && maxTouchPoints > 1)
    remedy =
      "On an iPhone or iPad, neither Safari nor Chrome can. Open this page’s address in a " +
      "browser with Web Bluetooth, such as Bluefy, or use an Android phone.";
  else if (/Linux/.test(userAgent) && !/Android/.test(userAgent))
    remedy =
      "On Linux, open this page’s address in Chrome, with “Experimental Web Platform features” " +
      "turned on in chrome://flags.";
  return ["This browser cannot connect to a band", remedy];
}
