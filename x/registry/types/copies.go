package types

// ValidateCopies refuses a setting that no network could meet.
func ValidateCopies(copies uint32) error {
	if copies > MaxEnabledNodes {
		return ErrTooManyNodes.Wrapf("%d copies, and at most %d nodes can be enabled", copies, MaxEnabledNodes)
	}
	return nil
}

// CopiesInForce returns how many of the enabled nodes must hold an envelope before it is acknowledged.
func CopiesInForce(setting uint32, enabled int) int {
	if setting == 0 {
		return min(enabled/2+1, enabled)
	}
	return min(int(setting), enabled)
}
