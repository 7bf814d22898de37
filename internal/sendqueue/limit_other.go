//go:build !linux && !darwin

package sendqueue

func limit(uintptr) {}
