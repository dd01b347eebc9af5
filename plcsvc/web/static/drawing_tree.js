// Builds a drawing from the tree to which the service has reduced it, element by element.

import { svg } from "./dom.js";

/** `marked` has the elements with a data-tag, in the order of the file. */
export function build(root) {
  const [marked, byId] = [[], new Map()];
  function index(node) {
    if (!byId.has(node[1].id)) byId.set(node[1].id, node);
    node[3].filter(Array.isArray).forEach(index);
  }

  /** No style reaches into what `use` copies. So under a mark, the copy is made here instead. */
  function element([name, attributes, style, children], isUnderAMark, isCopy) {
    const isMarked = "data-tag" in attributes && !isCopy;
    const under = isUnderAMark || isMarked;
    const original = name === "use" && under && byId.get(attributes.href?.slice(1) ?? "");
    const made = svg(original ? "g" : name, attributes);
    for (const key of isCopy ? ["id", "data-tag"] : []) made.removeAttribute(key);
    for (const [property, value] of Object.entries(style)) made.style.setProperty(property, value);
    if (isMarked) marked.push(made);
    if (original) made.append(element(placed(original, attributes), true, true));
    for (const child of children)
      made.append(Array.isArray(child) ? element(child, under, isCopy) : child);
    return made;
  }
  index(root);
  return { picture: element(root, false, false), marked };
}

/** An original, where a `use` with those attributes would draw it. */
function placed([name, attributes, ...inside], { x = 0, y = 0, width, height }) {
  const box = { ...attributes, ...(width && { width }), ...(height && { height }) };
  const copy = name === "symbol" ? ["svg", box, ...inside] : [name, attributes, ...inside];
  return ["g", { transform: `translate(${parseFloat(x)} ${parseFloat(y)})` }, {}, [copy]];
}

export function sheetOf(ours, rules) {
  const sheet = new CSSStyleSheet();
  sheet.replaceSync(ours);
  for (const [selector, declarations] of rules) {
    if (!CSS.supports(`selector(:is(${selector}))`)) continue;
    const rule = sheet.cssRules[sheet.insertRule(":not(*) {}", sheet.cssRules.length)];
    rule.selectorText = selector; // One that is not valid is ignored, and the rule matches nothing.
    for (const [property, value] of Object.entries(declarations))
      rule.style.setProperty(property, value);
  }
  return sheet;
}

/** Only with a viewBox does a drawing scale to its place. */
export function fitToItsBox(picture) {
  if (picture.viewBox.baseVal?.width) return;
  const given = ["width", "height"].map((key) =>
    /\d$|[a-z]$/.test(picture.getAttribute(key) ?? ""),
  );
  const { x, y, width, height } = picture.getBBox();
  const [own, tall] = [picture.width.baseVal.value, picture.height.baseVal.value];
  const box = given.every(Boolean) ? [0, 0, own, tall] : [x, y, width, height];
  picture.setAttribute("viewBox", box.join(" "));
}
