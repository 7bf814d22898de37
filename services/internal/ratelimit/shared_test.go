package ratelimit

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestOneCallerCannotKeepASharedBucketEmpty(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, taken := NewShared(100, 500), 0
		for range 100 {
			for s.Allow("heavy", 1) {
				taken++
			}
			require.True(t, s.Allow("light", 1))
			taken++
			time.Sleep(100 * time.Millisecond)
		}
		require.InDelta(t, 500+1000, taken, 50)
	})
}

func TestManyCallersBorrowOnlyATenth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, taken := NewShared(100, 500), 0
		for caller := range 1000 {
			if s.Allow(string(rune(caller)), 1) {
				taken++
			}
		}
		require.Equal(t, 550, taken)
	})
}
