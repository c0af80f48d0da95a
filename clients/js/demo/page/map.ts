import type { Progress } from "../live-run.js";
import { HEIGHT, people, WIDTH } from "../town.js";
import { byId, count, element } from "./elements.js";

export interface Place {
  east: number;
  north: number;
}

export function placeOf({ clientX, clientY, detail }: MouseEvent): Place {
  if (detail === 0) return { east: WIDTH / 2, north: HEIGHT / 2 }; // pressed by keyboard
  const { left, bottom, width, height } = byId("map").getBoundingClientRect();
  return {
    east: ((clientX - left) / width) * WIDTH,
    north: ((bottom - clientY) / height) * HEIGHT,
  };
}

export function drawTown(): void {
  const pen = penFor("people");
  const scale = pen.canvas.width / WIDTH;
  pen.fillStyle = "#ffffff10";
  for (let km = 1; km < WIDTH; km++) {
    pen.fillRect(km * scale, 0, 1.5, pen.canvas.height);
    pen.fillRect(0, km * scale, pen.canvas.width, 1.5);
  }
  pen.fillStyle = "#4cc3ff90";
  for (const [east, north] of people()) pen.fillRect(east * scale, (HEIGHT - north) * scale, 3, 3);
}

export function pin(place: Place): void {
  byId("invitation").hidden = true;
  byId("pin").hidden = false;
  moveTo(byId("pin"), place);
}

/** Shades the places that pass the test, and returns their part of the map. */
export function shade(test: (place: Place) => boolean): number {
  const pen = penFor("shade");
  const { width, height } = pen.canvas;
  pen.clearRect(0, 0, width, height);
  pen.fillStyle = "#ffb34748";
  let shaded = 0;
  for (let x = 0; x < width; x++) {
    for (let y = 0; y < height; y++) {
      if (test({ east: ((x + 0.5) / width) * WIDTH, north: (1 - (y + 0.5) / height) * HEIGHT })) {
        pen.fillRect(x, y, 1, 1);
        shaded++;
      }
    }
  }
  return shaded / (width * height);
}

export function showCenters(centers: Progress["centers"]): void {
  const layer = byId("centers");
  while (layer.children.length > centers.length) layer.lastChild?.remove();
  while (layer.children.length < centers.length) layer.append(element("span", "center"));
  // From west to east, so that a ring glides to its own centre's next place.
  centers
    .toSorted((first, second) => first.east - second.east)
    .forEach((center, index) => {
      const ring = layer.children[index] as HTMLElement;
      moveTo(ring, center);
      if (center.size) ring.replaceChildren(element("span", "", `≈ ${count(center.size)}`));
    });
}

function moveTo({ style }: HTMLElement, { east, north }: Place): void {
  style.left = `${(100 * east) / WIDTH}%`;
  style.top = `${100 - (100 * north) / HEIGHT}%`;
}

function penFor(id: string): CanvasRenderingContext2D {
  const pen = (byId(id) as HTMLCanvasElement).getContext("2d");
  if (!pen) throw new Error("this browser cannot draw");
  return pen;
}
