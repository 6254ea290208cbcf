type Text = { yaml: string | null } | null;

/** The text that a change of a gateway's links begins from: the desired one, unless the gateway has gone beyond that. */
export function latestText({
  state,
  desired,
  applied,
}: {
  state: string;
  desired: Text;
  applied: Text;
}): string | undefined {
  return (state === 'ahead' ? undefined : desired?.yaml) ?? applied?.yaml ?? undefined;
}
