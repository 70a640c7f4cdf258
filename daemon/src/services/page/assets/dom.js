// Builds elements. Strings become text nodes, so nothing that the daemon says is ever markup.

/** @typedef {Record<string, string | number>} Attributes */
/** @typedef {(Node | string)[]} Children */

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/** @type {(tag: string, attributes?: Attributes, ...children: Children) => Element} */
export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes?: Attributes, ...children: Children) => Element} */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @type {(element: Element, attributes: Attributes, children: Children) => Element} */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
  element.append(...children);
  return element;
}

/** @type {(name: string, ...value: Children) => Element} */
export const fact = (name, ...value) =>
  html("div", {}, html("dt", {}, name), html("dd", {}, ...value));

/**
 * Whether text is selected in `element`. It then stands still as a whole, and is marked as held.
 * @param {Element} element
 */
function hold(element) {
  const selection = getSelection();
  const isSelected =
    selection?.type === "Range" && element.hasChildNodes() && selection.containsNode(element, true);
  return element.classList.toggle("held", isSelected);
}

/**
 * Leaves text that is right alone, or a screen reader would read it out again.
 * @type {(id: string, text: string) => void}
 */
export function setText(id, text) {
  const element = byId(id);
  if (!hold(element) && element.textContent !== text) element.textContent = text;
}

/**
 * Changes only what differs, so that a reader keeps the place and a button keeps the focus.
 * @type {(parent: Element, children: Element[]) => void}
 */
export function setChildren(parent, children) {
  if (!hold(parent)) update(parent, children);
}

/** @type {(parent: Element, children: Node[]) => void} */
function update(parent, children) {
  const old = [...parent.childNodes];
  children.forEach((child, index) => {
    const last = old[index];
    if (!last) parent.append(child);
    else if (last.isEqualNode(child)) return;
    else if (
      last instanceof Element &&
      child instanceof Element &&
      last.tagName === child.tagName
    ) {
      for (const name of last.getAttributeNames()) {
        if (!child.hasAttribute(name)) last.removeAttribute(name);
      }
      for (const { name, value } of [...child.attributes]) last.setAttribute(name, value);
      update(last, [...child.childNodes]);
    } else last.replaceWith(child);
  });
  for (const surplus of old.slice(children.length)) surplus.remove();
}
