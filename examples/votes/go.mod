module example.com/votes

go 1.26.8
