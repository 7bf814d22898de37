package types

import sdk "github.com/cosmos/cosmos-sdk/types"

// LocalName returns this chain's name for what the other chain calls remote.
// It reports false if there is none, because an alias has taken that name.
func (c *Connection) LocalName(remote string) (string, bool) {
	return c.translate(remote, func(a Alias) (string, string) { return a.Remote, a.Local })
}

// RemoteName is the inverse of LocalName.
func (c *Connection) RemoteName(local string) (string, bool) {
	return c.translate(local, func(a Alias) (string, string) { return a.Local, a.Remote })
}

func (c *Connection) translate(name string, direction func(Alias) (from, to string)) (string, bool) {
	free := true
	for _, alias := range c.Aliases {
		from, to := direction(alias)
		if from == name {
			return to, true
		}
		free = free && to != name
	}
	return name, free
}

// ValidateAliases checks that aliases pair denominations one to one.
func ValidateAliases(aliases []Alias) error {
	if len(aliases) > MaxAliases {
		return ErrInvalidRequest.Wrapf("%d aliases, the limit is %d", len(aliases), MaxAliases)
	}
	for i, alias := range aliases {
		if sdk.ValidateDenom(alias.Remote) != nil || sdk.ValidateDenom(alias.Local) != nil || alias.Remote == alias.Local {
			return ErrInvalidRequest.Wrapf("%.130q and %.130q must be two different denominations", alias.Remote, alias.Local)
		}
		for _, earlier := range aliases[:i] {
			if earlier.Remote == alias.Remote || earlier.Local == alias.Local {
				return ErrInvalidRequest.Wrapf("%s already stands for %s", earlier.Local, earlier.Remote)
			}
		}
	}
	return nil
}
