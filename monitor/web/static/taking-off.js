// "Taking it off": the band is coming off on purpose, so its silence is no cause for alarm.

import { request, wearerPath } from "./api.js";
import { toast } from "./dom.js";
import { nameOf } from "./state.js";

export async function takeOff(id) {
  try {
    await request("POST", `${wearerPath(id)}/taken_off`);
    toast(`${nameOf(id)} is not monitored until the band is put back on.`);
  } catch (error) {
    toast(`That did not go through: ${error.message}.`);
  }
}
