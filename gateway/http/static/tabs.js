// Tabs in a panel's heading. The choice lasts as long as the browser's tab.

import { byId } from "./dom.js";

export function setUpTabs(list) {
  const tabs = [...list.children];
  const show = (chosen) => {
    for (const tab of tabs) {
      tab.ariaSelected = tab === chosen;
      tab.tabIndex = tab === chosen ? 0 : -1;
      byId(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
    }
    sessionStorage.setItem(list.id, tabs.indexOf(chosen));
    byId(chosen.getAttribute("aria-controls")).dispatchEvent(new Event("shown"));
  };
  tabs.forEach((tab, index) => {
    tab.addEventListener("click", () => show(tab));
    tab.addEventListener("keydown", ({ key }) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
      if (step === undefined) return;
      const next = tabs.at((index + step) % tabs.length);
      show(next);
      next.focus();
    });
  });
  show(tabs[sessionStorage.getItem(list.id)] ?? tabs[0]);
}
