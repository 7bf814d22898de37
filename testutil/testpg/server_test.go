package testpg_test

import (
	"testing"

	"github.com/missive-zone/missive/testutil/testpg"
)

func TestClusterKeepsItsCommitsOverTwoFailovers(t *testing.T) {
	c := testpg.NewCluster(t)
	testpg.Exec(t, c.Primary.URL(), `CREATE TABLE kept AS SELECT 1`)
	c.Failover()
	testpg.Exec(t, c.Primary.URL(), `INSERT INTO kept VALUES (2)`)
	c.Standby.Freeze()
	c.Failover()
	c.Primary.Await(`SELECT count(*) = 2 FROM kept`)
}
